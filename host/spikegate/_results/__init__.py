"""What a run yields and stores: spikes, profile and summary."""
