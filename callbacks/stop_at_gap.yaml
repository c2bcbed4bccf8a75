# A callback of your own, named from the working directory.
trainer:
  callbacks+:
    - class_path: callbacks.stop_at_gap.StopAtGap
      init_args: {gap: 0.01}
