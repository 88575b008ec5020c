"""What the data say: of each pulsar's noise, of the array's, and of sources."""
