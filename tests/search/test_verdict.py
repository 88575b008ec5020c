"""The sentence with which a search's summary begins."""

import pytest

from ptafstat._search.verdict import verdict

FIT = {"at_bound": [], "converged": True}
LOUDEST = {"highest_bayes_factor": {"ln_bayes_factor": 6, "name": "OJ287"}}
LONE = {"frequency_hz": 9e-9, "cause": "noise in J1 alone", "ln_bayes_factor_band": 8}
RARE, COMMON = {"probability": 0.001, "low": 0}, {"probability": 0.3, "low": 0.27}
FOUND = {"false_alarm": RARE, "noise_fit": FIT, "ln_bayes_factor_band": 9}


def rival(lead):
    rivals = {"cause": "a clock error", "lead": lead, "margin": 1, "source_wins": lead >= 1}
    return FOUND | {"rivals": rivals}


def judged(two_f, candidate=(), **found):
    peak = {"two_f": two_f, "frequency_hz": 2e-8, "carried_by": ["J1"], "could_be": None}
    peak |= {"absorbed": False, "rests_on_one": False}
    peak["detected"] = (found.get("ln_bayes_factor_band") or 0) >= 3
    absent = ["noise_failure", "noise_fit", "background_fit", "false_alarm", "second_peak_hz"]
    record = dict.fromkeys([*absent, "resolved", "target", "targets", "ln_bayes_factor_band"])
    record |= {"reduced_chi_squared": 1, "rivals": rival(9)["rivals"], "absorbed_hz": []}
    record |= {"frequencies": {"min_hz": 2e-9, "max_hz": 5e-8}, "span_yr": 15}
    record |= {"highest_peak": peak, "noise_is_marginalised": "noise_fit" in found}
    return verdict(record | {"candidate": peak | dict(candidate)} | found)


def of_its_posterior(**values):
    return FOUND | {"candidate": values}


@pytest.mark.parametrize(
    ("two_f", "found", "finding", "words"),
    [
        (25, {}, "none", "No source was found"),
        (40, {"false_alarm": COMMON}, "none", "probability is 0.3"),
        (60, {"noise_fit": FIT}, "doubtful_candidate", "no binary was fitted"),
        (60, {"false_alarm": RARE}, "doubtful_candidate", "noise was held fixed"),
        (60, {"false_alarm": {"probability": 0.1, "low": 0}}, "doubtful_candidate", "at most 0.1"),
        (60, FOUND, "candidate", "There is a candidate at 20.0 nHz: ln B"),
        (20, FOUND | {"false_alarm": COMMON}, "candidate", "probability is 0.3"),
        (20, FOUND | {"false_alarm": COMMON, "ln_bayes_factor_band": 4}, "doubtful_candidate",
         "tests disagree"),
        (40, {"false_alarm": RARE, "ln_bayes_factor_band": 0.2}, "inconclusive", "disagree"),
        (60, of_its_posterior(rests_on_one=True), "doubtful_candidate", "rests on J1"),
        (60, of_its_posterior(converged=False), "doubtful_candidate", "another --seed"),
        (60, of_its_posterior(at_edge=True), "doubtful_candidate", "an end of the band"),
        (60, of_its_posterior(absorbed=True), "doubtful_candidate", "absorb that frequency"),
        (60, of_its_posterior(could_be="several"), "doubtful_candidate", "could be several"),
        (60, rival(1.5), "candidate", "likelier than a clock error"),
        (60, rival(0.5), "doubtful_candidate", "a clock error explains it about as well"),
        (60, rival(-38), "doubtful_candidate", "likelier cause is a clock error, by 38.0"),
        (60, rival(-38) | {"ln_bayes_factor_band": 0}, "inconclusive", "cause is a clock error"),
        (60, rival(9) | {"rivals": None}, "doubtful_candidate", "rivals were not weighed"),
        (25, {"absorbed_hz": [[0, 1e-9], [3e-8, 3.3e-8]]}, "none", "absorb 30.0 to 33.0 nHz, w"),
        (25, {"rivals": {"artefact": LONE}}, "none", "at 9.0 nHz is likeliest noise in J1 alone"),
        (60, {"reduced_chi_squared": 9}, "doubtful_candidate", "chi-squared of 9"),
        (25, {"targets": {"count": 127} | LOUDEST}, "none", "No source was found:"),
        (25, {"targets": {"count": 3} | LOUDEST}, "inconclusive", "6.0 towards OJ287"),
        (25, {"noise_fit": FIT | {"at_bound": ["gw_gamma"]}}, "none", "its bound in gw_gamma"),
        (25, {"background_fit": {"amplitude_high": None}}, "none", "ran to its bound"),
        (60, FOUND | {"noise_fit": FIT | {"converged": False}}, "doubtful_candidate", "not conv"),
    ],
)  # fmt: skip
def test_it_says_what_was_found_and_whether_to_believe_it(two_f, found, finding, words):
    given = judged(two_f, **found)
    assert given["finding"] == finding
    assert words in given["sentence"]
    assert ". " not in given["sentence"]


def test_a_further_peak_gets_a_sentence_and_the_candidates_own_does_not():
    peaks = [{"frequency_hz": hz, "cause_in_words": "noise"} for hz in (2.01e-8, 3e-8)]
    given = judged(60, **FOUND, resolved={"sources": [], "unresolved": peaks})
    assert given["sentence"].split(". ")[1:] == ["A further peak, at 30.0 nHz, could be noise."]
