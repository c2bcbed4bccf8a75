"""All that an interval rests on. docs/kernel.md takes a validator through it."""
