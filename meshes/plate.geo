// A 2 x 1 plate of two materials, with a hole in each.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Rectangle(2) = {1, 0, 0, 1, 1};
Disk(3) = {0.3, 0.3, 0, 0.12};
Disk(4) = {1.6, 0.35, 0, 0.15};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{3}; Delete;};
BooleanDifference(6) = {Surface{2}; Delete;}{Surface{4}; Delete;};
BooleanFragments{Surface{5, 6}; Delete;}{}

e = 1e-3;
Physical Surface("stiff") = Surface In BoundingBox{-e, -e, -e, 1 + e, 1 + e, e};
Physical Surface("soft") = Surface In BoundingBox{1 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("left") = Curve In BoundingBox{-e, -e, -e, e, 1 + e, e};
Physical Curve("right") = Curve In BoundingBox{2 - e, -e, -e, 2 + e, 1 + e, e};
Physical Curve("bottom") = Curve In BoundingBox{-e, -e, -e, 2 + e, e, e};
Physical Curve("top") = Curve In BoundingBox{-e, 1 - e, -e, 2 + e, 1 + e, e};
Physical Curve("holes") = Curve In BoundingBox{0.1, 0.1, -e, 1.9, 0.9, e};
