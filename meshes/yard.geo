// The air over a gas plant, 170 m x 110 m. The pipework lies within the fence; the wind is from the west.
Point(1) = {0, 0, 0};
Point(2) = {170, 0, 0};
Point(3) = {170, 110, 0};
Point(4) = {0, 110, 0};
Point(5) = {30, 25, 0};
Point(6) = {105, 25, 0};
Point(7) = {105, 60, 0};
Point(8) = {80, 85, 0};
Point(9) = {30, 85, 0};
For i In {1 : 4}
  Line(i) = {i, i % 4 + 1};
EndFor
For i In {5 : 9}
  Line(i) = {i, (i - 4) % 5 + 5};
EndFor
Curve Loop(1) = {1 : 4};
Curve Loop(2) = {5 : 9};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};

Physical Surface("field") = {1};
Physical Surface("plant") = {2};
Physical Curve("upwind") = {4};
