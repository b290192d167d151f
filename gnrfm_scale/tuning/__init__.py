"""Internal. Values for the parameters left on "auto", chosen without labels."""
