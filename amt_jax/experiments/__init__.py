"""The papers' tables: sweeps, published figures, significance tests and figures."""
