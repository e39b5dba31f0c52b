"""The search behind `mpcsim tune`: each controller's best settings over the uncertainty."""
