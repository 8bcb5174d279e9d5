# The hooks run the tools in .venv (scripts/setup current test,lint), so that they agree with scripts/test.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: lint-imports
        name: import direction
        entry: .venv/bin/lint-imports
        language: system
        files: ^(dsr/.*\.py|pyproject\.toml)$
        pass_filenames: false
