"""The paper's experiments, written with the public interface."""
