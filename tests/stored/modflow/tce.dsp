BEGIN options
  XT3D_OFF
END options
BEGIN griddata
  alh
    CONSTANT 5
  ath1
    CONSTANT 0.5
END griddata
