//! ZIP and zstd.

use bvdb_types::DataType;

use crate::support::{Folder, assert_fails, batch, damage, layers, read, read_path, write, zipped};

#[test]
fn an_archive_of_one_table_reads_as_that_table() {
    let archive =
        zipped(&[("data\\towns.csv", "n;name\n1;Bern\n"), ("README.txt", "Towns."), ("__MACOSX/._towns.csv", "\0")]);
    assert_eq!(read("towns.zip", &archive, &[]).unwrap().rows, ["1|Bern"]);
    assert_eq!(read("download", &archive, &[("format", "csv"), ("header", "false")]).unwrap().rows.len(), 2);
    assert_fails(read("towns.zip", &archive, &[("records", "x")]), &["does not apply to reading CSV"]);
}

#[test]
fn the_members_of_a_feed_are_its_layers() {
    let folder = Folder::new();
    let members = [("stops.txt", "id,name\n1,Bern\n"), ("routes.txt", "id,colour\n2,red\n"), ("LICENSE.txt", "Free.")];
    let path = folder.put("feed.zip", zipped(&members));
    assert_eq!(layers(&path), ["stops", "routes"]);
    assert_fails(read_path(&path, &[]), &["2 layers: \"stops\", \"routes\"", "layer = 'stops'"]);
    assert_fails(read_path(&path, &[("layer", "stop")]), &["no layer \"stop\""]);
    for name in ["routes", "ROUTES", "routes.txt"] {
        assert_eq!(read_path(&path, &[("layer", name)]).unwrap().rows, ["2|red"]);
    }

    let all = read_path(&path, &[("layer", "*"), ("filename", "true")]).unwrap();
    assert_eq!(all.rows, [format!("1|Bern|NULL|{path}/stops.txt"), format!("2|NULL|red|{path}/routes.txt")]);
}

#[test]
fn members_of_one_name_go_by_their_paths_which_lead_nowhere() {
    let folder = Folder::new();
    let path = folder.put("a.zip", zipped(&[("../t.csv", "n\n1\n"), ("/b/t.csv", "n\n2\n")]));
    assert_eq!(layers(&path), ["../t.csv", "/b/t.csv"]);
    assert_eq!(read_path(&path, &[("layer", "../t.csv")]).unwrap().rows, ["1"]);
    assert_eq!(folder.names(), ["a.zip"]);
}

#[test]
fn expansion_and_nesting_have_limits() {
    let blanks = "n\n".to_owned() + &"1\n".repeat(100_000);
    let archive = zipped(&[("t.csv", &blanks)]);
    assert_eq!(read("a.zip", &archive, &[]).unwrap().rows.len(), 100_000);
    assert_fails(read("a.zip", &archive, &[("max_expansion", "10")]), &["expands", "max_expansion"]);

    let mut nested = archive;
    for _ in 0..5 {
        nested = zipped(&[("inner.zip", &nested)]);
    }
    assert_fails(read("a.zip", &nested, &[]), &["nested"]);
}

#[test]
fn a_damaged_archive_is_an_error() {
    let archive = zipped(&[("t.csv", "n,name\n1,Bern\n2,Genève\n")]);
    let whole = read("a.zip", &archive, &[]).unwrap();
    damage(&archive, 300, |bytes| read("a.zip", bytes, &[]).inspect(|found| assert_eq!(found.rows, whole.rows)));
}

#[test]
#[cfg(feature = "zstd")]
fn zstd_is_written_by_name_and_read_whatever_the_name() {
    let folder = Folder::new();
    let columns = [("n", DataType::Integer)];
    let path = folder.path("t.jsonl.zst");
    write(&path, &columns, &[batch(&columns, &vec![["7"]; 50_000])], false, &[]).unwrap();
    let bytes = std::fs::read(&path).unwrap();
    assert!(bytes.len() < 1000);

    assert_eq!(read("unnamed", &bytes, &[]).unwrap().rows, vec!["7"; 50_000]);
    assert_eq!(read("twice.jsonl", bytes.repeat(2), &[]).unwrap().rows.len(), 100_000);
    assert_fails(read_path(&path, &[("max_expansion", "10")]), &["expands", "max_expansion"]);
    assert_fails(read("cut.jsonl.zst", &bytes[..bytes.len() - 2], &[]), &["cut.jsonl.zst"]);
}
