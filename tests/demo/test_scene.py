from unmix.demo import write_demo_scene


def test_a_scene_with_each_field_on_one_line_is_recognised_and_left_alone(tmp_path):
    header, _ = write_demo_scene(tmp_path)
    earlier = header.read_text().replace("{\n  ", "{").replace("{\n ", "{").replace(",\n", ",")
    assert earlier.startswith("ENVI\ndescription = {Simulated by unmix demo; not a real place}\n")
    header.write_text(earlier)
    write_demo_scene(tmp_path)
    assert header.read_text() == earlier
