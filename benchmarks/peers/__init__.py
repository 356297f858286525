"""The other samplers that bvmlib is compared with, and how each run is scheduled and measured."""
