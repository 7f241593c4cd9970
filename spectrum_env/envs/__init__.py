"""The Gymnasium environments. They run any kind of model, through its `Simulator`."""
