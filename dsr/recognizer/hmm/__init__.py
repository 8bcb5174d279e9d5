"""The HMM server: acoustic scores and a search in a decoding graph."""
