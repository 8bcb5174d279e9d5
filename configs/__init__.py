"""Hydra configs, installed as `dsr.configs`."""
