"""The best rates for given wells."""
