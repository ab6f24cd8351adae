"""A model of cells and faces, with the equations of MODFLOW and MT3D."""
