fn main() {
    print!("{}", terrace_crds::crd_yaml());
}
