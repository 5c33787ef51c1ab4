use super::table::Table;

#[test]
fn the_bounds_admit_every_shape_that_redis_takes_by_default() {
    const CELLS: usize = (512 << 20) / 4;
    let every_byte: Vec<u8> = (0..=255).cycle().take(12_000).collect();
    for rows in [63, 256, 11_584] {
        let second = vec![0; CELLS / (rows + 1) - 1];
        assert!(Table::new(&every_byte[..rows], &second).is_some(), "{rows} rows");
    }
}

#[test]
fn too_much_time_or_too_much_memory_is_refused() {
    let long = vec![0; 16 << 20];
    assert!(Table::new(&long[..128 << 10], &long[..128 << 10]).is_some());
    assert!(Table::new(&long[..128 << 10], &long[..(128 << 10) + 1]).is_none());
    assert!(Table::new(&Vec::from_iter(0..=255), &long).is_none());
    assert_eq!(Table::new(b"", &long).map(|table| table.common_len()), Some(0));
}
