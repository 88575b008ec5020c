"""What a search of an injection leaves out. It imports nothing, so that `--help` is quick."""

NOT_FOR_INJECTIONS = (
    "free_spectrum", "target", "target_distance_mpc", "targets", "limit_maps", "compare",
)  # fmt: skip
