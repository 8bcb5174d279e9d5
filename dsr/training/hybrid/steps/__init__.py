"""The cached steps that recipes are made of."""
