"""The supersymmetric N³ tensor of NM: its layout, its operators and the engines that hold it."""
