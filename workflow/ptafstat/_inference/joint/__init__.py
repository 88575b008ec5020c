"""The noise and its sources fitted together, and the one threshold that admits a source."""
