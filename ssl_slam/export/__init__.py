"""Output formats, one module each. `results` writes them all."""
