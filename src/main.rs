fn main() -> std::process::ExitCode {
    dnssd_hub::main()
}
