// A 3 x 1 channel in four sections: the second may hold heaters, and the last is observed.
xs[] = {0, 0.3, 1.8, 2.2, 3};
For i In {0 : 4}
  Point(1 + i) = {xs[i], 0, 0};
  Point(11 + i) = {xs[i], 1, 0};
  Line(21 + i) = {1 + i, 11 + i};
EndFor
For i In {0 : 3}
  Line(1 + i) = {1 + i, 2 + i};
  Line(11 + i) = {11 + i, 12 + i};
  Curve Loop(1 + i) = {1 + i, 22 + i, -(11 + i), -(21 + i)};
  Plane Surface(1 + i) = {1 + i};
EndFor

Physical Surface("duct") = {1, 3};
Physical Surface("heaters") = {2};
Physical Surface("room") = {4};
Physical Curve("inlet") = {21};
Physical Curve("outlet") = {25};
Physical Curve("walls") = {1 : 4, 11 : 14};
