"""Write this project's files, whole or not at all, and read them back."""
