"""What every layer uses: errors, arrays, collective helpers and the checks at start-up."""
