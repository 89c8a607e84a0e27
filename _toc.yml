format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/test
      - file: notebooks/explore
      - file: book/scoreboard
  - caption: The paper
    chapters:
      - file: notebooks/large_r
      - file: notebooks/small_r
      - file: notebooks/two_of_three
      - file: notebooks/sign_errors
      - file: notebooks/choosing_r
      - file: notebooks/real_trials
      - file: book/corrections
  - caption: Beyond the paper
    chapters:
      - file: notebooks/sharp_threshold
      - file: notebooks/combining_functions
      - file: notebooks/power
      - file: notebooks/assumptions
  - caption: Manual
    chapters:
      - file: book/install
      - file: book/studies
      - file: book/input
      - file: notebooks/screen
      - file: book/features
      - file: book/batch
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/formats
      - file: book/speed
      - file: book/contributing
      - file: book/references
