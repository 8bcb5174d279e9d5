"""Links that carry a few small frames, each behind `base.FrameLink`. docs/links.md lists their addresses."""
