"""Links that carry a few small frames: one file for each, behind `base.Link`. docs/lora.md lists their addresses."""
