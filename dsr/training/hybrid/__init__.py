"""The hybrid recipes, whose server searches HMMs. `pipeline` lists their steps."""
