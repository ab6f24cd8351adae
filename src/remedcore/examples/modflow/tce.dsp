BEGIN options
  XT3D_OFF
END options

BEGIN griddata
  alh
    CONSTANT 10
  ath1
    CONSTANT 1
END griddata
