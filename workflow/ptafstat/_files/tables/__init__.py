"""Tables as people save them: catalogues of pulsars, distances and galaxies."""
