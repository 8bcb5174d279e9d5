"""The recipes, `hybrid` and `dictation`, and in `core` what they share."""
