"""The paper's methods: the DC algorithm, and SpaRSA for comparison."""
