"""ln L with every linear term marginalised."""
