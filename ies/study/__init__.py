from ._bench import bench, load
