"""What the tests with real clients and real routers share."""
