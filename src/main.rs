fn main() -> std::process::ExitCode {
    srv6_relay::main()
}
