"""The jobs that run fdjax."""
