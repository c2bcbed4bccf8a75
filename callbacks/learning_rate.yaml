# Also send the learning rate to TensorBoard: fit --config configs/put.yaml --config callbacks/learning_rate.yaml
trainer:
  callbacks+:
    - class_path: LearningRateMonitor
      init_args: {logging_interval: step}
