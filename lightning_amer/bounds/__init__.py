"""The certificate: the decision rule, the two recursions, and the samples that turn them into an interval."""
