"""Write the tables of tempo2.md from the code's: python docs/tempo2_tables.py"""

from pathlib import Path

from ptafstat._files.timing.tempo2 import table

START, END = "<!-- The tables are written by tempo2_tables.py. -->\n", "<!-- End of the tables. -->"


def tables() -> str:
    rows = ["", "## Defaults", "", "| With no line | tempo2 takes |", "|---|---|"]
    rows += [f"| `{key}` | `{value}` |" for key, value in table.DEFAULTS.items()]
    for title, rules in [
        ("Lines of a par file", table.PAR_LINES),
        ("Commands of a tim file", table.TIM_COMMANDS),
        ("Flags of a TOA", table.TIM_FLAGS),
    ]:
        rows += ["", f"## {title}", "", "| Names | Here | Meaning |", "|---|---|---|"]
        for rule in rules:
            names = ", ".join(f"`{name.replace('#', 'n')}`" for name in rule.names.split())
            fate = rule.fate.value + ", unless a frozen 0" * rule.unless_zero
            rows.append(f"| {names} | {fate} | {rule.text} |")
    return START + "\n".join([*rows, "", END])


if __name__ == "__main__":
    page = Path(__file__).with_name("tempo2.md")
    before, _, rest = page.read_text().partition(START)
    page.write_text(before + tables() + rest.partition(END)[2])
