//! Writes the generated files. It is run in the root of the source tree.

fn main() -> std::io::Result<()> {
    std::fs::write("crds/cachecluster.yaml", terrace_crds::crd_yaml())?;
    std::fs::write("docs/reference.md", terrace_crds::reference())
}
