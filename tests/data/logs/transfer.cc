// ns-3.37: a TCP transfer with timestamps and SACK, whose queue overflows at a 10 Mb/s link.
// g++ -std=c++17 transfer.cc -lns3-{core,network,internet,point-to-point,applications,traffic-control} && ./a.out
#include "ns3/applications-module.h"
#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"
using namespace ns3;

int main() {
  Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1448));
  NodeContainer nodes;
  nodes.Create(3);
  PointToPointHelper link;
  link.SetChannelAttribute("Delay", StringValue("5ms"));
  link.SetDeviceAttribute("DataRate", StringValue("100Mbps"));
  auto first = link.Install(nodes.Get(0), nodes.Get(1));
  link.SetDeviceAttribute("DataRate", StringValue("10Mbps"));
  link.SetQueue("ns3::DropTailQueue", "MaxSize", StringValue("20p"));
  auto second = link.Install(nodes.Get(1), nodes.Get(2));
  InternetStackHelper().Install(nodes);
  Ipv4AddressHelper("10.1.1.0", "255.255.255.0").Assign(first);
  auto receiver = Ipv4AddressHelper("10.1.2.0", "255.255.255.0").Assign(second).GetAddress(1);
  TrafficControlHelper().Uninstall(second);
  Ipv4GlobalRoutingHelper::PopulateRoutingTables();
  PacketSinkHelper("ns3::TcpSocketFactory", InetSocketAddress(Ipv4Address::GetAny(), 9)).Install(nodes.Get(2));
  BulkSendHelper sender("ns3::TcpSocketFactory", InetSocketAddress(receiver, 9));
  sender.SetAttribute("MaxBytes", UintegerValue(600 * 1448));
  sender.SetAttribute("SendSize", UintegerValue(1000));
  sender.Install(nodes.Get(0)).Start(Seconds(0.1));
  link.EnableAscii("ns3-tcp", first.Get(0));
  link.EnablePcap("ns3-tcp", first.Get(0));
  Simulator::Stop(Seconds(5));
  Simulator::Run();
}
