"""The user's own models: the interface that they may implement, and an adapter for each kind."""
