// The unit interval. The caller sets the cell size at the points.
Point(1) = {0, 0, 0};
Point(2) = {1, 0, 0};
Line(1) = {1, 2};

Physical Point("left", 1) = {1};
Physical Point("right", 2) = {2};
Physical Curve("domain", 1) = {1};
