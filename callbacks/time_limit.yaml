# Stop training after a minute, and value what there is. The bounds hold whenever training stops.
trainer:
  callbacks+:
    - class_path: Timer
      init_args: {duration: "00:00:01:00", interval: epoch, verbose: false}
