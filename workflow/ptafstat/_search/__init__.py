"""A search of one data set over sky and frequency, and mock data to try it on."""
