"""The objective and its terms, with what is known of their structure."""
