# Conda supplies Python alone; pip installs the rest, as pyproject.toml lists it.
name: dirrep
channels: [conda-forge]
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -c constraints.txt
      - .[lab]
