"""A function traced by JAX, as a flat graph of terms. This is the only package that may use JAX's internals."""
