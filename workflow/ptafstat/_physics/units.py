"""Units in SI."""

NANO = 1e-9
DAY = 86400.0
YEAR = 365.25 * DAY
