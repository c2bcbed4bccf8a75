"""What a solution says beside the price: Greeks, the hedge, its backtest, and answers for given states."""
